"""The outside data's output-feedback models, power grids and chains, as plants."""

import networkx as nx
import numpy as np
from scipy.io import loadmat

from sparsyn import Plant, Structure
from tests.data import DATA, compleib_matrices


def compleib_plant(name):
    model = compleib_matrices(name)
    names = {"Bw": "B1", "Cz": "C1", "Dzu": "D12", "Dzw": "D11", "Cy": "C", "Dyw": "D21"}
    return Plant(model["A"], model["B"], **{ours: model[theirs] for ours, theirs in names.items()})


def grid_case(name):
    grid = loadmat(DATA / "grids" / f"{name}.mat")
    plant = Plant.from_weights(grid["A"], grid["B"], grid["Q"], grid["R"], Bw=grid["B"])
    return plant, Structure.from_mask(grid["K_mask"])


def chain_cases():
    chains = loadmat(DATA / "chains" / "PaperEx2.mat", variable_names=["Dynamic", "gB", "gM"])
    structure = Structure.from_graph(nx.empty_graph(5), states=2)
    for blocks in chains["Dynamic"].ravel():
        A = np.block([[each if each.size else np.zeros((2, 2)) for each in row] for row in blocks])
        yield Plant(A, chains["gB"], Bw=chains["gM"]), structure
