from olf_nest.cli import main

main()
