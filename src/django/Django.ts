export type { CacheOptions } from "./cache.js"
export {
  type DbOptions,
  type FileOptions,
  layerCache,
  layerCachedDb,
  layerDb,
  layerFile,
  layerSignedCookies
} from "./layers.js"
export { type Message, messages } from "./messages.js"
export type { Options } from "./site.js"
export { modelBackend, type User } from "./users.js"
