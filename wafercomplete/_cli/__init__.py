"""The command line. Modules here import numpy and its kin only inside a command, to keep --help fast."""
