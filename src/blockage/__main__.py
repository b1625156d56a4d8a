from blockage.cli import main

main()
