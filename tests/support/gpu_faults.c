// Stands in for the Vulkan loader, and makes the software driver behave as real GPUs can.
// gpu_faults.py builds it as libvulkan.so.1, with the real loader's path as REAL_LOADER.
//
// GPU_TYPE is the VkPhysicalDeviceType that the device claims. GPU_FAULT is one of these:
//
//   lose-in-wait    the device is lost in a wait
//   lose-in-submit  the device is lost in a submission
//   abort           a submission is reported as done, but none of its commands run
//   skip-dispatch   a dispatch does not run
//   skip-copy       a copy between buffers, which is an upload or a read-back, does not run
//   regroup         shaders are compiled with the regroupings of fast math
//   wrong-root      shaders take 1 / sqrt(x) for sqrt(x)
//
// The first five strike at their GPU_FAULT_AT'th chance. The file GPU_FAULT_LOG gets a byte for
// each chance.

#include <dlfcn.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

#define WRAPPED_CALLS(X)                                                                    \
  X(GetDeviceProcAddr) X(GetPhysicalDeviceProperties) X(QueueSubmit) X(WaitSemaphores)      \
  X(CmdDispatch) X(CmdDispatchIndirect) X(CmdCopyBuffer) X(CreateShaderModule) X(QueueWaitIdle) \
  X(GetSemaphoreCounterValue)

#define DECLARE(call) PFN_vk##call call;
static struct { WRAPPED_CALLS(DECLARE) } loader;
static bool is_lost;

static bool is_fault(const char *kind) { return strcmp(getenv("GPU_FAULT"), kind) == 0; }

// Counts a chance for a kind of fault, and tells whether the fault strikes now.
static bool strikes(const char *kind) {
  static int chances;
  if (!is_fault(kind)) return false;
  FILE *log = fopen(getenv("GPU_FAULT_LOG"), "a");
  fputc('.', log);
  fclose(log);
  return ++chances == atoi(getenv("GPU_FAULT_AT"));
}

static void faulty_GetPhysicalDeviceProperties(VkPhysicalDevice gpu, VkPhysicalDeviceProperties *p) {
  loader.GetPhysicalDeviceProperties(gpu, p);
  p->deviceType = atoi(getenv("GPU_TYPE"));
}

static VkResult faulty_QueueSubmit(VkQueue queue, uint32_t count, const VkSubmitInfo *batches,
                                   VkFence fence) {
  if (is_lost || strikes("lose-in-submit")) {
    // A lost device runs nothing any more, so its memory may be freed at once.
    loader.QueueWaitIdle(queue);
    is_lost = true;
    return VK_ERROR_DEVICE_LOST;
  }
  if (count != 1 || !strikes("abort")) return loader.QueueSubmit(queue, count, batches, fence);
  VkSubmitInfo only_signals = batches[0];
  only_signals.commandBufferCount = 0;
  return loader.QueueSubmit(queue, 1, &only_signals, fence);
}

static VkResult faulty_WaitSemaphores(VkDevice device, const VkSemaphoreWaitInfo *info, uint64_t ns) {
  VkResult result = is_lost ? VK_ERROR_DEVICE_LOST : loader.WaitSemaphores(device, info, ns);
  if (strikes("lose-in-wait")) is_lost = true;
  return is_lost ? VK_ERROR_DEVICE_LOST : result;
}

static VkResult faulty_GetSemaphoreCounterValue(VkDevice device, VkSemaphore of, uint64_t *value) {
  return is_lost ? VK_ERROR_DEVICE_LOST : loader.GetSemaphoreCounterValue(device, of, value);
}

static VkResult faulty_QueueWaitIdle(VkQueue queue) {
  return is_lost ? VK_ERROR_DEVICE_LOST : loader.QueueWaitIdle(queue);
}

static void faulty_CmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
  if (!strikes("skip-dispatch")) loader.CmdDispatch(commands, x, y, z);
}

static void faulty_CmdDispatchIndirect(VkCommandBuffer commands, VkBuffer sizes, VkDeviceSize at) {
  if (!strikes("skip-dispatch")) loader.CmdDispatchIndirect(commands, sizes, at);
}

static void faulty_CmdCopyBuffer(VkCommandBuffer commands, VkBuffer from, VkBuffer to,
                                 uint32_t count, const VkBufferCopy *regions) {
  if (!strikes("skip-copy")) loader.CmdCopyBuffer(commands, from, to, count, regions);
}

// The numbers of SPIR-V and of its instruction set GLSL.std.450. An instruction's first word holds
// its length above its opcode; a type, the result's id and the operands follow.
enum { HEADER_WORDS = 5, ID_BOUND = 3, OP_EXT_INST = 12, OP_FMUL = 133, SQRT = 31, INVERSE_SQRT = 32 };

static bool is_product(const uint32_t *op) { return op && (op[0] & 0xffff) == OP_FMUL; }
static bool is_root(const uint32_t *op) {
  return op && (op[0] & 0xffff) == OP_EXT_INST && op[4] == SQRT;
}

static uint32_t *put(uint32_t *out, const uint32_t *op) {
  return (uint32_t *)memcpy(out, op, 4 * (op[0] >> 16)) + (op[0] >> 16);
}

static uint32_t *put_product(uint32_t *out, uint32_t type, uint32_t id, uint32_t a, uint32_t b) {
  return put(out, (uint32_t[]){5 << 16 | OP_FMUL, type, id, a, b});
}

// Fast math may turn sqrt(a) * sqrt(b) into sqrt(a * b), and (a * b)² into a² * b².
static VkResult faulty_CreateShaderModule(VkDevice device, const VkShaderModuleCreateInfo *info,
                                          const VkAllocationCallbacks *allocator,
                                          VkShaderModule *module) {
  const uint32_t *end = info->pCode + info->codeSize / 4;
  const uint32_t **op_by_id = calloc(info->pCode[ID_BOUND], sizeof *op_by_id);
  uint32_t *code = memcpy(malloc(3 * info->codeSize), info->pCode, 4 * HEADER_WORDS);
  uint32_t *out = code + HEADER_WORDS;
  for (const uint32_t *op = info->pCode + HEADER_WORDS; op < end; op += op[0] >> 16) {
    bool may_regroup = is_product(op) && is_fault("regroup");
    const uint32_t *a = may_regroup ? op_by_id[op[3]] : NULL;
    const uint32_t *b = may_regroup ? op_by_id[op[4]] : NULL;
    if (is_root(a) && is_root(b)) {
      uint32_t product = code[ID_BOUND]++;
      out = put_product(out, op[1], product, a[5], b[5]);
      out = put(out, (uint32_t[]){a[0], op[1], op[2], a[3], SQRT, product});
    } else if (is_product(a) && a == b) {
      uint32_t left = code[ID_BOUND]++, right = code[ID_BOUND]++;
      out = put_product(out, op[1], left, a[3], a[3]);
      out = put_product(out, op[1], right, a[4], a[4]);
      out = put_product(out, op[1], op[2], left, right);
    } else if (is_root(op) && is_fault("wrong-root")) {
      out = put(out, (uint32_t[]){op[0], op[1], op[2], op[3], INVERSE_SQRT, op[5]});
    } else {
      out = put(out, op);
    }
    if (is_product(op) || is_root(op)) op_by_id[op[2]] = op;
  }
  VkShaderModuleCreateInfo changed = *info;
  changed.pCode = code;
  changed.codeSize = 4 * (out - code);
  VkResult result = loader.CreateShaderModule(device, &changed, allocator, module);
  free(op_by_id);
  free(code);
  return result;
}

static PFN_vkVoidFunction faulty_GetDeviceProcAddr(VkDevice device, const char *name);

// The function to hand out for one that the loader has found.
static PFN_vkVoidFunction wrap(const char *name, PFN_vkVoidFunction found) {
#define WRAP(call)                              \
  if (found && strcmp(name, "vk" #call) == 0) { \
    loader.call = (PFN_vk##call)found;          \
    return (PFN_vkVoidFunction)faulty_##call;   \
  }
  WRAPPED_CALLS(WRAP)
  return found;
}

static PFN_vkVoidFunction faulty_GetDeviceProcAddr(VkDevice device, const char *name) {
  return wrap(name, loader.GetDeviceProcAddr(device, name));
}

PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
  PFN_vkGetInstanceProcAddr find = dlsym(dlopen(REAL_LOADER, RTLD_NOW), "vkGetInstanceProcAddr");
  return wrap(name, find(instance, name));
}
