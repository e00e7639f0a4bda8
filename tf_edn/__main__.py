"""`python -m tf_edn` is `tf-edn`."""

import sys

from tf_edn.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
