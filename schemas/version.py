"""The version of Fillpoint. The package's metadata is read from here."""

VERSION = "0.4.0"
