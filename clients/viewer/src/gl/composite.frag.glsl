// Puts the points that were drawn off the screen on it: tone-mapped as a density, or shaded by depth.
uniform highp sampler2D colourTexture;
uniform highp sampler2D depthTexture;
// The density that is barely visible, and the multiple of it that is shown nearly white.
uniform float minDensity;
uniform float dynamicRange;
// Eye-dome lighting: how many pixels away the neighbours are, and how much a step in depth darkens.
uniform float shadingRadius;
uniform float shadingStrength;

out vec4 fragColour;

void main() {
  ivec2 pixel = ivec2(gl_FragCoord.xy);
  vec4 drawn = texelFetch(colourTexture, pixel, 0);
  if (drawn.a == 0.0) discard;
#if defined(DENSITY)
  // Alpha holds the sum of the densities, and rgb the sum of the colours weighted by them.
  float level = log(1.0 + drawn.a / minDensity) / log(dynamicRange);
  vec3 glow = mix(drawn.rgb / drawn.a, vec3(1.0), smoothstep(0.7, 1.4, level));
  fragColour = vec4(glow, 1.0) * min(1.0, 1.25 * level);
#else
  // Eye-dome lighting (Boucheny, 2009): a pixel is darker the further it lies behind its neighbours.
  float depth = texelFetch(depthTexture, pixel, 0).r;
  float depthBehind = 0.0;
  for (int i = 0; i < 4; i++) {
    ivec2 offset = (i < 2 ? ivec2(1, 0) : ivec2(0, 1)) * (i % 2 * 2 - 1) * int(shadingRadius);
    ivec2 neighbour = clamp(pixel + offset, ivec2(0), textureSize(depthTexture, 0) - 1);
    depthBehind += max(0.0, depth - texelFetch(depthTexture, neighbour, 0).r);
  }
  float shade = mix(0.4, 1.05, exp(-depthBehind * DEPTH_OCTAVES * shadingStrength));
  fragColour = vec4(drawn.rgb * shade, 1.0);
#endif
}
