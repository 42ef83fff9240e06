"""The parts of the biomass-pool operating model, which `biomass_pool.py` puts together."""
