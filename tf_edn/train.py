"""`python -m tf_edn.train` is `tf-edn train`."""

import sys

from tf_edn.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
