// A position is the sum of a high and a low float, so that the picture holds still at any zoom.
uniform vec3 targetHigh;
uniform vec3 targetLow;
// The rotation from the scene's axes to the camera's: right, up and back.
uniform mat3 rotation;
uniform float distanceToTarget;
// The viewport's size in pixels.
uniform vec2 viewport;
// Pixels per unit of the scene, at the target's depth.
uniform float pixelsPerUnit;
uniform bool isFlat;

// A vertex at this position is not drawn.
const vec4 OUTSIDE_CLIP_SPACE = vec4(2.0, 2.0, 2.0, 1.0);

vec3 offsetFromTarget(vec3 high, vec3 low) {
  return (high - targetHigh) + (low - targetLow);
}

// xy: pixels from the centre, before the division by the depth. z: the depth in units of the target's.
vec3 toEyeSpace(vec3 offset) {
  vec3 rotated = rotation * offset;
  return vec3(rotated.xy * pixelsPerUnit, isFlat ? 1.0 : 1.0 - rotated.z / distanceToTarget);
}
