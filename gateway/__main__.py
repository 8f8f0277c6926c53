import sys
from pathlib import Path

# `python -m` puts the working folder on the path. An agent may write there, and some imports come much later.
if not sys.flags.safe_path and Path(sys.path[0]).resolve() != Path(__file__).resolve().parents[1]:
    del sys.path[0]

from gateway.cli.main import main

main()
