"""The two Faust apps, the market worker and the clearing worker, and the process that runs one."""
