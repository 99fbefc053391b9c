function mpc = three_bus
% A synthetic triangle of equal branches. The direct one from bus 1 to bus 3 carries two thirds of
% what bus 1 sends and a third of what bus 2 sends, so its 80 MW limit holds the cheap unit to 90 MW.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	3	1	150	0	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	0	0	1	100	1	200	0;
	2	0	0	0	0	1	100	1	200	0;
];

%	model	startup	shutdown	n	c1	c0
mpc.gencost = [
	2	0	0	2	20	0;
	2	0	0	2	50	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	1	2	0	0.1	0	0	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	0	0	0	0	0	1	-360	360;
	1	3	0	0.1	0	80	0	0	0	0	1	-360	360;
];
