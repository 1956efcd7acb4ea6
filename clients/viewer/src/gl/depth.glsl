// The depth buffer holds the logarithm of the depth, from 2^-6 to 2^26 times the target's.
const float DEPTH_OCTAVES = 32.0;

float encodeDepth(float depth) {
  return (log2(depth) + 6.0) / DEPTH_OCTAVES;
}
