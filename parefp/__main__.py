import sys

from parefp.cli.main import main

sys.exit(main())
