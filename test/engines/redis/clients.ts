// Each way of reaching Redis that is tested, as a Layer for a URL. Clients have their library's default settings.
import { Effect, Layer, major } from "#test/effect"
import { Engine } from "effect-session"
import * as RedisStore from "effect-session/RedisStore"
import { createRequire } from "node:module"
import { parseUrl } from "../../../src/engines/redis/connection/redisUrl.js"
import { connectTo } from "../../../src/engines/redis/connection/nodeRedis.js"
import { indexedRedisDriver } from "../../../src/engines/redis/redisDriver.js"
import { expiryFirst } from "../../../src/driver/driver.js"
import { has } from "../../support/engines.js"
import { packagesOf } from "../../support/needs.js"

const ofThisBuild = createRequire(import.meta.url)
const ofThisSuite = packagesOf("test/engines/redis")

/** Each build has its own Effect and its own newest node-redis. The other clients are in packages/. */
export const library = (name) => (name === "redis" || /^@?effect\//.test(name) ? ofThisBuild : ofThisSuite)(name)

const quiet = (client) => client.on("error", () => {})

export const nodesOf = (url) =>
  url
    .split("//")[1]
    .replace(/\/.*/, "")
    .split(",")
    .map((node) => ({ host: "127.0.0.1", port: Number(node.split(":")[1]) }))

const connected = async (client) => {
  await quiet(client).connect()
  return client
}

export const close = async (client) => (client.destroy ? client.destroy() : client.disconnect())

/** Makes a client for as long as the scope lasts. */
export const clientOf = (make) =>
  Effect.acquireRelease(
    Effect.promise(async () => make()),
    (client) => Effect.promise(() => close(client).catch(() => {}))
  )

export const nodeRedis = (name, options) => connected(library(name).createClient(options))

export const nodeCluster = (name, url, options) =>
  connected(library(name).createCluster({ rootNodes: nodesOf(url).map((socket) => ({ socket })), ...options }))

export const ioredis = (name, ...args) => quiet(new (library(name).default)(...args))

export const ioCluster = (name, url, options) => quiet(new (library(name).Cluster)(nodesOf(url), options))

/** A way of reaching Redis through the client that `make` gives, which a test can also call itself. */
export const through = (make) => Object.assign(layerThrough(make), { make })

const layerThrough = (make) => (url, options) =>
  Layer.unwrap(
    Effect.map(
      clientOf(() => make(url)),
      (client) => RedisStore.layer({ ...options, client })
    )
  )

const byUrl = (url, options) => RedisStore.layer({ ...options, url })

// Creating a client is slow, and the store only duplicates the one that it creates.
const models = {}
const once = (name) => ({
  DEFAULT_RESP: library(name).DEFAULT_RESP,
  createClient: (options) => (models[name] ??= library(name).createClient(options))
})

/** What `RedisStore.layer({ url })` does where the `redis` package is another version. */
const byUrlOn = (name) => (url, options) => {
  const redis = Effect.acquireRelease(
    Effect.sync(() => connectTo(once(name), parseUrl(url).topology, 5000, "text")),
    (opened) => Effect.promise(opened.close)
  )
  const driver = Effect.map(redis, (opened) => indexedRedisDriver(opened, options.prefix ?? "session:", expiryFirst))
  return Engine.layer(driver, options)
}

export const throughService = (url, use) => {
  const NodeRedis = library("@effect/platform-node/NodeRedis")
  const { Redis } = library("effect/persistence/Redis")
  return Layer.provide(Layer.unwrap(Effect.map(Redis, use)), NodeRedis.layer({ url }))
}

const pool = async (url) => {
  const made = quiet(library("redis").createClientPool({ url }))
  await made.connect()
  return made
}

const nodeVersions = { "4.0": "redis4.0", 4.7: "redis4", "5.0": "redis5", 6: "redis" }
const ioLibraries = { "ioredis 5": "ioredis", "ioredis 6": "ioredis6", iovalkey: "iovalkey" }

/** Loading one blocks the process, which would use up the deadlines of the tests that run meanwhile. */
export const loadLibraries = () => {
  if (!has.redisClients) return
  for (const name of Object.values({ ...nodeVersions, ...ioLibraries })) library(name)
  if (major === 4) library("@effect/platform-node/NodeRedis")
}

const each = (table, entry) => Object.fromEntries(Object.entries(table).map(([label, name]) => entry(label, name)))

export const urlsOn = each(nodeVersions, (version, name) => [
  `a URL, on node-redis ${version}`,
  name === "redis" ? byUrl : byUrlOn(name)
])

export const singles = {
  ...urlsOn,
  ...each(nodeVersions, (version, name) => [`node-redis ${version}`, through((url) => nodeRedis(name, { url }))]),
  "a node-redis pool": through(pool),
  ...each(ioLibraries, (label, name) => [label, through((url) => ioredis(name, url))]),
  ...(major === 4 && {
    "Effect's Redis service": (url, options) =>
      throughService(url, (client) => RedisStore.layer({ ...options, client }))
  })
}

export const ioClusters = each(ioLibraries, (label, name) => [
  `${label}'s cluster`,
  through((url) => ioCluster(name, url))
])

export const nodeClusters = each(nodeVersions, (version, name) => [
  `node-redis ${version}'s cluster`,
  through((url) => nodeCluster(name, url))
])

export const ioSentinels = each(ioLibraries, (label, name) => [
  label,
  through((url) => ioredis(name, { sentinels: nodesOf(url), name: "main" }))
])
