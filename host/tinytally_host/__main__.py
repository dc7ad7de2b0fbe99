from tinytally_host.cli import main

raise SystemExit(main())
