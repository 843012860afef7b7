"""Design by sparse Lyapunov equations, with no SDP. Start at `propose`."""
