from gputs._cli import main

if __name__ == "__main__":  # Workers import this module too.
    main()
