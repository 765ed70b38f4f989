# The lower limit on the mass from Planck and the counts of early galaxies (up to an hour).
# Each block is a file in blocks/, where later ones override earlier ones. Edit those, or write a block out here.
theory: !defaults [blocks/theory, blocks/auto]
likelihood: !defaults [blocks/planck, blocks/galaxies]
params: !defaults [blocks/cosmology, blocks/field, blocks/from_1e-23]
sampler: !defaults [blocks/mcmc, blocks/fast_nuisances]
output: chains/planck_uv_sfdm
