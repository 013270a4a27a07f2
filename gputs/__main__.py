from gputs._cli import main

main()
