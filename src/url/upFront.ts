// What a bundler is given in place of onDemand.ts. A bundle has no files to load, so it gains little by waiting. Worse,
// Rollup 4.60 and earlier can make a chunk for each engine that imports the program's entry. A program that starts its store
// in a top-level `await` would then wait for itself.
import * as django from "../django/layers.js"
import * as cachedSql from "../engines/cachedSql/CachedSqlStore.js"
import * as file from "../engines/file/FileStore.js"
import * as memcached from "../engines/memcached/MemcachedStore.js"
import * as redis from "../engines/redis/RedisStore.js"
import * as sql from "../engines/sql/SqlStore.js"
import type * as OnDemand from "./onDemand.js"
import * as sqlClient from "./sqlClient.js"

/** A function that gives each module. */
export const modules: typeof OnDemand.modules = {
  cachedSql: async () => cachedSql,
  django: async () => django,
  file: async () => file,
  memcached: async () => memcached,
  redis: async () => redis,
  sql: async () => sql,
  sqlClient: async () => sqlClient
}
