from openswem.warehouse.settlement.charges.deviation import PENALTY as PENALTY
