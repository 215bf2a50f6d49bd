"""`python -m meter_assets` is the `meter-assets` command."""

from meter_assets.cli.main import main

if __name__ == "__main__":
    main()
