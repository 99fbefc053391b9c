"""The former name of the rehearsal."""

from swem.simulating.rehearsal import Rejection as Rejection
