from zora_py.cli.main import main

main()
