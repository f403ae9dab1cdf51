cms:
  _target_: admm_cms.cms
cms_7ghz:
  _target_: admm_cms.cms
  bands_ghz: [7]
cms_10ghz:
  _target_: admm_cms.cms
  bands_ghz: [10]
bartlett:
  _target_: admm_cms.bartlett
nomp:
  _target_: admm_cms.nomp
cms_refined:
  _target_: admm_cms.cms_refined
coherent:
  _target_: admm_cms.coherent
robust:
  _target_: admm_cms.robust
capon:
  _target_: admm_cms.capon
music:
  _target_: admm_cms.music
esprit:
  _target_: admm_cms.esprit
sage:
  _target_: admm_cms.sage
omp:
  _target_: admm_cms.omp
anm:
  _target_: admm_cms.anm
