"""``python -m sparsyn``."""

from sparsyn.cli import main

raise SystemExit(main())
