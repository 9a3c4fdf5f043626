from permpipe.cli import main

main()
