# The lower limit on the mass from Planck and the Lyman-α forest (minutes).
# For the solver at every step (hours), remove blocks/auto.
# Each block is a file in blocks/, where later ones override earlier ones. Edit those, or write a block out here.
theory: !defaults [blocks/theory, blocks/auto]
likelihood: !defaults [blocks/planck, blocks/lyman_alpha]
params: !defaults [blocks/cosmology, blocks/field]
sampler: !defaults [blocks/mcmc]
output: chains/planck_sfdm
