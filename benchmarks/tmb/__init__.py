"""The peer: the same objective in TMB, fitted by nlminb."""
