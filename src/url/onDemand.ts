// Imports an engine once a URL names it, since loading modules is most of a cold start. It is imported as `#engines`, for
// which a bundler is given upFront.ts. The engines for cookies and memory are too small to be worth it.

/** A function that gives each module. */
export const modules = {
  cachedSql: () => import("../engines/cachedSql/CachedSqlStore.js"),
  django: () => import("../django/layers.js"),
  file: () => import("../engines/file/FileStore.js"),
  memcached: () => import("../engines/memcached/MemcachedStore.js"),
  redis: () => import("../engines/redis/RedisStore.js"),
  sql: () => import("../engines/sql/SqlStore.js"),
  sqlClient: () => import("./sqlClient.js")
} as const
