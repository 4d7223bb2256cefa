import sys

from sunahead_agent.cli import main

sys.exit(main())
