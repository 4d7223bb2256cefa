import sys

from sunahead_trainer.cli import main

if __name__ == "__main__":
    sys.exit(main())
