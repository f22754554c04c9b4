/**
 * Sharing sessions, logins and users with a Django site. Pick the layer for the site's `SESSION_ENGINE`, give it the
 * site's `SECRET_KEY`, and use `modelBackend` to log its users in.
 */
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
export type { Options } from "../settings/djangoSite.js"
export type { User } from "./userRows.js"
export { type ModelBackend, modelBackend, type ModelOptions } from "./modelBackend.js"
