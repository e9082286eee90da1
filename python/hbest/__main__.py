"""``python -m hbest``."""

from hbest.cli import main

raise SystemExit(main())
