"""The ENSO study of Lien & Ando: figures, tables and models, written to figures/.

python recipes/enso.py                    from the ready-made ORAS5 indices, offline
python recipes/enso.py --source arco      from the fields; it takes all options of `enso-nlim fit`
"""

import sys
from pathlib import Path

from enso_nlim.cli import main

if __name__ == "__main__":
    figures = Path(__file__).resolve().parents[1] / "figures"
    sys.exit(main(["fit", "--out", str(figures), *sys.argv[1:]]))
