"""The method of Bixby, Dennis and Wu: Algorithm 1, lifting and Algorithm 2."""
