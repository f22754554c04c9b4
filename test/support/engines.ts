import * as StoreUrl from "effect-session/StoreUrl"
import { randomBytes } from "node:crypto"
import { mkdtempSync } from "node:fs"
import { join } from "node:path"
import { inject } from "vitest"

export const [has, urls] = [inject("has"), inject("urls")]
export const secret = "a secret for tests, and for nothing else"
export const unique = () => `t${randomBytes(6).toString("hex")}`
export const scratch = () => mkdtempSync(join(inject("scratch"), "d"))
export const sqliteUrl = () => `sqlite:${join(scratch(), "test.db")}`

const table = {
  memory: { place: () => ({ url: "memory:" }), shared: false },
  sqlite: { needs: ["sqlite"], place: () => ({ url: sqliteUrl() }) },
  postgres: { needs: ["postgres"], place: () => ({ url: urls.postgres }) },
  mysql: { needs: ["mysql"], place: () => ({ url: urls.mysql }) },
  redis: { needs: ["redis"], place: () => ({ url: urls.redis }) },
  "redis cluster": { needs: ["redis"], place: () => ({ url: urls.cluster }) },
  memcached: { needs: ["memcached"], place: () => ({ url: urls.memcached }), users: false },
  "postgres cached in redis": {
    needs: ["postgres", "redis"],
    place: () => ({ url: urls.postgres, cache: urls.redis })
  },
  "mysql cached in memcached": {
    needs: ["mysql", "memcached"],
    place: () => ({ url: urls.mysql, cache: urls.memcached })
  },
  "sqlite cached in memory": {
    needs: ["sqlite"],
    place: () => ({ url: sqliteUrl(), cache: "memory:" }),
    shared: false
  },
  file: { place: () => ({ url: `file:${scratch()}` }) },
  cookie: { place: () => ({ url: "cookie:" }), server: false, users: false }
}

/** Every engine; `place()` names a new, empty store on it, and `layer()` opens one. */
export const engines = Object.entries(table).map(([name, { needs = [], place, ...abilities }]) => {
  const newPlace = () => ({ ...place(), table: unique(), prefix: `${unique()}:` })
  return {
    ...{ name, server: true, shared: true, users: true, ...abilities },
    skip: needs.some((need) => !has[need]),
    place: newPlace,
    layer: (options = {}) => StoreUrl.layer({ secret, ...newPlace(), ...options })
  }
})
