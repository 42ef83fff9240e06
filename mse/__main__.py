from mse.cli.main import main

main()
