"""`python -m fst_asr`."""

from fst_asr.cli.main import main

main()
