uniform bool isFlat;

// `points.vert.glsl` describes these inputs.
in vec3 pointColour;
in float diameter;
in vec3 styleData;

out vec4 fragColour;

// How far a position is inside an arrow along x, which reaches from -halfLength to halfLength.
float depthInsideArrow(vec2 position, float halfLength) {
  float headLength = min(0.6, 1.1 * halfLength);
  float alongShaft = min(position.x + halfLength, halfLength - 0.5 * headLength - position.x);
  float inShaft = min(max(0.07, 1.0 / diameter) - abs(position.y), alongShaft);
  float alongHead = position.x - (halfLength - headLength);
  float inHead = min(0.45 * (halfLength - position.x) - abs(position.y), alongHead);
  // A dot at the centre keeps an arrow of no length visible.
  float inDot = 1.2 / diameter - length(position);
  return max(max(inShaft, inHead), inDot);
}

void main() {
  // A flat picture has smooth edges, for which each sprite is a pixel wider than its point.
  float spriteScale = isFlat ? 1.0 + 1.0 / diameter : 1.0;
  // The position within the point in units of its radius, with y up.
  vec2 position = (2.0 * gl_PointCoord - 1.0) * vec2(1.0, -1.0) * spriteScale;
  float depthInside = 1.0 - length(position);
  vec3 shaded = pointColour;
#if defined(DENSITY)
  // The squared kernel's mean over the sprite is pi / 12, and 3.82 is the inverse of that.
  float kernel = max(0.0, 1.0 - dot(position, position));
  float density = styleData.x;
  fragColour = vec4(pointColour, 1.0) * density * kernel * kernel * 3.82;
  return;
#elif defined(ARROWS)
  vec2 direction = styleData.xy;
  vec2 rotated = vec2(dot(position, direction), dot(position, vec2(-direction.y, direction.x)));
  depthInside = depthInsideArrow(rotated, styleData.z);
#elif defined(SPHERES)
  vec3 normal = vec3(position, sqrt(max(0.0, 1.0 - dot(position, position))));
  float diffuse = max(0.0, dot(normal, normalize(vec3(-0.4, 0.55, 0.75))));
  shaded = pointColour * (0.35 + 0.75 * diffuse) + 0.25 * pow(diffuse, 40.0);
  float centreDepth = styleData.x;
  float radius = styleData.y;
  gl_FragDepth = encodeDepth(centreDepth - radius * normal.z);
#endif
  float coverage = isFlat ? clamp(0.5 * depthInside * diameter + 0.5, 0.0, 1.0) : 1.0;
  if (isFlat ? coverage == 0.0 : depthInside < 0.0 && diameter > 2.0) discard;
  fragColour = vec4(shaded, 1.0) * coverage;
}
