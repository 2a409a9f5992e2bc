from opdyn._cli.main import main

raise SystemExit(main())
