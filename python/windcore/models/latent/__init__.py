"""The paper's models T, S-T and ST+T, which the C++ core fits and samples."""
