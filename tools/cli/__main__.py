from marie9.tools.cli import main

main()
