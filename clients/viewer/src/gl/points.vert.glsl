in vec3 positionHigh;
in vec3 positionLow;
in float rank;
in float importance;
in float minWeight;
in vec4 colour;
in vec3 arrow;

// The length of the prefix that is drawn outside the detail boxes.
uniform float count;
uniform float sourcePoints;
// In the prefix of `count` rows, a row weighs 1 / min(1, importanceScale * importance), and at
// least `minWeight`.
uniform float importanceScale;
uniform int detailBoxCount;
// Each detail box's centre, relative to the target.
uniform vec3 detailCentres[MAX_DRAWN_DETAIL_BOXES];
uniform vec3 detailHalfSizes[MAX_DRAWN_DETAIL_BOXES];
// Each detail box's own `count` and `importanceScale`.
uniform vec2 detailPrefixes[MAX_DRAWN_DETAIL_BOXES];
// The fraction of a detail box, from its faces inwards, over which its extra points fade in.
uniform float fadeFraction;
// The diameter of a point of weight 1, in units of the scene.
uniform float unitPointSize;
// The smallest and the largest diameter in pixels.
uniform vec2 pixelLimits;
uniform float brightness;

out vec3 pointColour;
// The point's diameter in pixels.
out float diameter;
// For a sphere, its depth and radius. For an arrow, its direction and length. For the density,
// the point's share of all source points per unit of area.
out vec3 styleData;

// The length and the importance scale of the prefix that is drawn at a position.
// `rankLimitAt` in `detail-boxes.ts` computes the same length.
vec2 prefixAt(vec3 offset) {
  vec2 prefix = vec2(count, importanceScale);
  for (int i = 0; i < detailBoxCount; i++) {
    vec3 offsets = abs(offset - detailCentres[i]) / detailHalfSizes[i];
    float blend = clamp((1.0 - max(offsets.x, max(offsets.y, offsets.z))) / fadeFraction, 0.0, 1.0);
    prefix *= pow(max(vec2(1.0), detailPrefixes[i] / prefix), vec2(blend));
  }
  return prefix;
}

void main() {
  vec3 offset = offsetFromTarget(positionHigh, positionLow);
  vec2 prefix = prefixAt(offset);
  float rankLimit = prefix.x;
  vec3 eye = toEyeSpace(offset);
  float meanWeight = sourcePoints / rankLimit;
  float weight = importance > 0.0 ? 1.0 / min(1.0, prefix.y * importance) : meanWeight;
  weight = max(weight, minWeight);
  float pixelsPerUnitHere = pixelsPerUnit / eye.z;
  // A point's area grows with its weight, up to three times the mean point's diameter.
  float sceneSize = unitPointSize * sqrt(min(weight, 9.0 * meanWeight));
  diameter = clamp(sceneSize * pixelsPerUnitHere, pixelLimits.x, pixelLimits.y);
  pointColour = colour.rgb * brightness;
#if defined(SPHERES)
  styleData = vec3(eye.z, 0.5 * diameter / pixelsPerUnitHere / distanceToTarget, 0.0);
#elif defined(ARROWS)
  vec3 rotated = rotation * arrow;
  // In perspective, an arrow that points at the camera leans away from the picture's centre.
  vec2 lean = isFlat ? vec2(0.0) : rotated.z * eye.xy / (eye.z * pixelsPerUnit * distanceToTarget);
  vec2 onScreen = rotated.xy + lean;
  vec2 direction = length(onScreen) > 0.0 ? normalize(onScreen) : vec2(1.0, 0.0);
  styleData = vec3(direction, min(length(onScreen), 1.0));
#elif defined(DENSITY)
  float spritesPerUnit = pixelsPerUnitHere / diameter;
  styleData = vec3(weight / sourcePoints * spritesPerUnit * spritesPerUnit);
#else
  styleData = vec3(0.0);
#endif
  bool isShown = rank < rankLimit && colour.a > 0.0 && eye.z > 0.0;
  vec2 clip = 2.0 * eye.xy / eye.z / viewport;
  gl_Position = isShown ? vec4(clip, 2.0 * encodeDepth(eye.z) - 1.0, 1.0) : OUTSIDE_CLIP_SPACE;
  gl_PointSize = diameter + (isFlat ? 1.0 : 0.0);
}
