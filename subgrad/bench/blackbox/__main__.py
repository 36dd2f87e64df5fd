import sys

from subgrad.bench.blackbox.command import main

sys.exit(main())
