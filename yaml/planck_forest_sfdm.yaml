# The lower limit on the mass from Planck and the measured flux power of the Lyman-α forest (minutes).
# Each block is a file in blocks/, where later ones override earlier ones. Edit those, or write a block out here.
theory: !defaults [blocks/theory, blocks/emulator]
likelihood: !defaults [blocks/planck, blocks/forest]
params: !defaults [blocks/cosmology, blocks/field, blocks/from_1e-23]
sampler: !defaults [blocks/mcmc, blocks/fast_nuisances]
output: chains/planck_forest_sfdm
