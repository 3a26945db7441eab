"""The complete wavefield of a layered half-space, by integration over wavenumber."""
