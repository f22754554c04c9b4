import { Effect, Layer } from "#test/effect"
import * as Django from "effect-session/Django"
import * as RedisStore from "effect-session/RedisStore"
import * as StoreUrl from "effect-session/StoreUrl"
import { once } from "node:events"
import { mkdirSync, readFileSync, rmSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import { createServer as createTlsServer } from "node:tls"
import { beforeAll, describe, expect, it } from "vitest"
import { parseCluster, parseUrl } from "../../../src/engines/redis/connection/redisUrl.js"
import { has, scratch, urls } from "../../support/engines.js"
import { logsInto } from "../../support/http.js"
import { exec, freePort, redisCli, startRedis, until } from "../../support/servers.js"
import { loadLibraries, nodesOf, urlsOn } from "./clients.js"
import { startClusterNode, startGuardedSentinel, startRelay, startSmallCluster } from "./servers.js"
import { openStore, owner, refusalOf, secret } from "./store.js"

const test = (name, body) => it.concurrent(name, ({ onTestFinished }) => body(owner(onTestFinished)))

beforeAll(loadLibraries)

const at = (url) => StoreUrl.layer({ secret, url })

/** Every password here is "hunter" and a digit, and no message may repeat one. */
const messageFrom = async (layer) => {
  const { message } = await refusalOf(layer)
  expect(message).not.toContain("hunter")
  return message
}

const works = async (layer) => {
  const store = await openStore(layer)
  try {
    const key = await store.create()
    await store.add(key)
    expect(await store.count(key)).toBe(1)
  } finally {
    await store.stop()
  }
}

describe.skipIf(!has.redisClients)("start-up names the cause and the cure", () => {
  test("of a password that is wrong or missing", async (own) => {
    const { port, url } = await own(startRedis())
    await redisCli(port, "CONFIG", "SET", "requirepass", "hunter1")
    expect(await messageFrom(at(url))).toMatch(/wants a password.*redis:\/\/:password@host/)
    for (const credentials of [":hunter2", "default:hunter2", "app:hunter2", "hunter1"]) {
      expect(await messageFrom(at(`redis://${credentials}@127.0.0.1:${port}/1`))).toMatch(
        /refused the user name or the password/
      )
    }
  })

  test("of each right that a user lacks, and the rights that it advises are enough", async (own) => {
    const { port } = await own(startRedis())
    const url = `redis://app:hunter2@127.0.0.1:${port}`
    const allow = (...rules) => redisCli(port, "ACL", "SETUSER", "app", "reset", "on", ">hunter2", ...rules)
    await allow("~session:*", "+@read", "+@write", "+@scripting", "+@connection", "+cluster|slots")
    await works(at(url))
    // These are the rights that docs/redis.md lists.
    await allow(
      "~session:*",
      ..."get set del exists eval evalsha zadd zrange zrem zremrangebyscore pttl pexpire scan"
        .split(" ")
        .map((name) => `+${name}`)
    )
    await works(at(url))
    for (const [rules, message] of [
      [["~*", "+@all", "-@scripting"], /may not run scripts.*\+eval \+evalsha/],
      [["~*", "+@all", "-eval"], /may not run scripts/],
      [["~*", "+@all", "-@write"], /may not run a command.*\+@write/],
      [["~*", "+@all", "-zadd"], /index a login.*may not run a command/],
      [["~*", "+@all", "-zrem"], /index a login.*may not run a command/],
      [["~other:*", "+@all"], /may not use the sessions' keys.*prefix/]
    ]) {
      await allow(...rules)
      expect(await messageFrom(at(url))).toMatch(message)
    }
  })

  test("of a replica, and of a primary with too few replicas", async (own) => {
    const { port, url } = await own(startRedis("--replicaof", "127.0.0.1", String(await freePort())))
    for (const scheme of ["", "django+"])
      expect(await messageFrom(at(scheme + url))).toMatch(/read-only replica.*primary's address/)
    await redisCli(port, "REPLICAOF", "NO", "ONE")
    await redisCli(port, "CONFIG", "SET", "min-replicas-to-write", "1")
    expect(await messageFrom(at(url))).toMatch(/too few replicas/)
  })

  test("of a full Redis, as a warning, since sessions can still be loaded and ended", async (own) => {
    const { port, url } = await own(startRedis())
    const key = await (await own(openStore(at(url)))).create()
    await redisCli(port, "CONFIG", "SET", "maxmemory", "1")
    const lines = []
    const store = await own(openStore(Layer.provide(at(url), logsInto(lines))))
    expect(lines[0]).toMatch(/WARN.*out of memory.*maxmemory/i)
    expect(await store.count(key)).toBe(0)
    expect((await store.failureToAdd(key)).message).toMatch(/could not save.*out of memory.*maxmemory/)
  })

  test("of failed persistence, also once it has started", async (own) => {
    const directory = join(scratch(), "data")
    mkdirSync(directory)
    const { port, url } = await own(startRedis("--dir", directory, "--save", "3600 1"))
    const store = await own(openStore(at(url)))
    const key = await store.create()
    rmSync(directory, { recursive: true })
    await redisCli(port, "BGSAVE")
    await until(async () => (await redisCli(port, "INFO", "persistence")).includes("rdb_last_bgsave_status:err"))
    expect(await messageFrom(at(url))).toMatch(/cannot write to its disk.*Free space/)
    expect((await store.failureToAdd(key)).message).toMatch(/cannot write to its disk/)
  })

  test("of a Redis with no connection to spare", async (own) => {
    const { url } = await own(startRedis("--maxclients", "1"))
    await own(until(() => openStore(at(url))))
    expect(await messageFrom(at(url))).toMatch(/no connection to spare|closed the connection|EPIPE/)
    // Redis says so before it is asked anything, which must not crash a client of any version.
    for (const layer of Object.values(urlsOn)) {
      const store = () => openStore(layer(url, { secret })).then(async (opened) => opened.create().finally(opened.stop))
      await expect(store()).rejects.toThrow(/max number of clients|ECONNRESET|EPIPE|closed/)
    }
  })

  test("of an address of the wrong kind", async (own) => {
    const { primary, sentinel } = await own(startGuardedSentinel())
    const empty = await own(startClusterNode())
    const sentinelAt = (port, rest) => at(`redis-sentinel://127.0.0.1:${port}/${rest}`)
    for (const [layer, message] of [
      ...nodesOf(urls.cluster).flatMap(({ port }) => [
        [at(`redis://127.0.0.1:${port}`), /one node of a cluster.*redis-cluster:/],
        [at(`django+redis://127.0.0.1:${port}`), /one node of a cluster/]
      ]),
      [RedisStore.layer({ secret, cluster: [primary.url] }), /is not a cluster/],
      [RedisStore.layer({ secret, cluster: [empty.url] }), /has no slots/],
      [at(primary.url.replace("redis:", "rediss:")), /speak TLS/],
      [at(`unix://${join(scratch(), "missing.sock")}`), /socket cannot be opened/],
      [at(`${primary.url}/99`), /no database with that number/],
      [at(`redis://:hunter3@127.0.0.1:${sentinel.port}`), /may be a Sentinel.*redis-sentinel:/],
      [sentinelAt(primary.port, "main"), /is not a Sentinel/],
      [sentinelAt(sentinel.port, "main"), /Sentinels want another password.*sentinel_password/],
      [sentinelAt(sentinel.port, "other?sentinel_password=hunter3"), /no primary of that name/]
    ]) {
      expect(await messageFrom(layer)).toMatch(message)
    }
  })

  test("of a server that repeats a command it does not know, without the password", async (own) => {
    const reply = "-ERR unknown command `AUTH`, with args beginning with: `hunter2`, \r\n+PONG\r\n"
    const { port } = await own(startRelay(nodesOf(urls.redis)[0].port, () => reply))
    expect(await messageFrom(at(`redis://:hunter2@127.0.0.1:${port}`))).toMatch(/unknown command `AUTH`/)
  })

  test("and leaves nothing behind", async (own) => {
    const { port, url } = await own(startRedis())
    await own(openStore(at(url)))
    expect(await redisCli(port, "DBSIZE")).toBe("0")
  })

  test("of a cache that is down, as a warning", async () => {
    const lines = []
    const driver = RedisStore.driver({ url: `redis://127.0.0.1:${await freePort()}` })
    await Effect.runPromise(Effect.provide(Effect.scoped(driver), logsInto(lines)))
    expect(lines).toEqual([expect.stringMatching(/WARN.*Nothing listens/i)])
  })
})

describe.skipIf(!has.redisClients)("a URL is honoured", () => {
  test("in each way of naming a database, a user and a socket", async (own) => {
    const socket = join(scratch(), "redis.sock")
    const { port } = await own(startRedis("--unixsocket", socket, "--user", "app", "on", ">p@ss,/w", "~*", "+@all"))
    const host = `127.0.0.1:${port}`
    const password = encodeURIComponent("p@ss,/w")
    const forms = [
      `redis://${host}`,
      `redis://${host}/1`,
      `redis://${host}?db=2`,
      `django+redis://${host}/?db=3`,
      `valkey://app:${password}@${host}/4/`,
      `REDIS://${host}/5?db=5&username=app&password=${password}`,
      `unix://${socket}?db=6`,
      `django+unix://app:${password}@${socket}?db=7`,
      `redis+unix://${socket}?db=8`,
      `redis://:unneeded@localhost:${port}/9?family=4&ssl=False&protocol=2`
    ]
    for (const [database, url] of forms.entries()) {
      await works(at(url))
      expect([url, await redisCli(port, "-n", String(database), "DBSIZE")]).toEqual([url, "1"])
    }
    await own(openStore(at(`redis://${host}?username=app&password=${password}&client_name=web`)))
    expect(await redisCli(port, "CLIENT", "LIST")).toMatch(/ name=web .* user=app /)
  })

  test("with a warning for what only tunes another client", async () => {
    const lines = []
    await works(Layer.provide(at(`${urls.redis}?socket_timeout=5&retry_on_timeout=True`), logsInto(lines)))
    expect(lines).toEqual([expect.stringMatching(/WARN.*retry_on_timeout, socket_timeout.*limits.timeout/i)])
  })

  test("through a proxy that speaks only RESP2, and knows no users", async (own) => {
    const redis = await own(startRedis())
    await redisCli(redis.port, "CONFIG", "SET", "requirepass", "hunter2")
    const refused = /\r\n(HELLO|CLIENT|INFO|SELECT|default)\r\n/i
    const proxy = await own(
      startRelay(redis.port, (request) => (refused.test(request) ? "-ERR unsupported\r\n" : undefined))
    )
    for (const layer of Object.values(urlsOn))
      await works(layer(`redis://default:hunter2@127.0.0.1:${proxy.port}/0`, { secret }))
    expect(proxy.requests).not.toMatch(refused)
  })

  test("with a password on each node of a cluster, or only on the first", async (own) => {
    const { nodes } = await own(startSmallCluster())
    const [first, second] = nodes.map(({ port }) => `127.0.0.1:${port}`)
    for (const { port } of nodes) await redisCli(port, "CONFIG", "SET", "requirepass", "hunter,1")
    await works(at(`redis-cluster://:hunter,1@${first},${second}`))
    await works(at(`valkey-cluster://:hunter,1@${first},:hunter,1@${second}/0`))
    await works(at(`redis+cluster://${second}?password=hunter,1`))
    await redisCli(nodes[1].port, "-a", "hunter,1", "CONFIG", "SET", "requirepass", "hunter2")
    await works(at(`redis-cluster://:hunter,1@${first},:hunter2@${second}`))
    await works(RedisStore.layer({ secret, cluster: [`redis://:hunter,1@${first}`, `redis://:hunter2@${second}`] }))
    expect(await messageFrom(at(`redis-cluster://:hunter,1@${first}`))).toMatch(/refused the user name or the password/)
  })

  test("with a Sentinel's own password, and the primary's user and database", async (own) => {
    const { primary, sentinel } = await own(startGuardedSentinel())
    const sentinels = `127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}`
    const url = `redis-sentinel://app:hunter2@${sentinels}/main/2?sentinel_password=hunter3`
    await works(at(url))
    await works(at(`django+${url}`))
    expect(await redisCli(primary.port, "-n", "2", "DBSIZE")).toBe("2")
    expect(await messageFrom(at(url.replace("hunter2", "hunter4")))).toMatch(/refused the user name or the password/)
  })
})

describe.skipIf(!has.redisClients || !has.openssl)("a URL's TLS is honoured", () => {
  let cert, key
  beforeAll(async () => {
    const directory = scratch()
    cert = join(directory, "cert.pem")
    key = join(directory, "key.pem")
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=localhost"
    await exec("openssl", [
      ...request.split(" "),
      "-addext",
      "subjectAltName=DNS:localhost",
      "-keyout",
      key,
      "-out",
      cert
    ])
  })
  const tlsOn = (port, ...extra) => [
    "--tls-port",
    String(port),
    "--tls-cert-file",
    cert,
    "--tls-key-file",
    key,
    "--tls-ca-cert-file",
    cert,
    ...extra
  ]

  test("by sending the server's name, which hosts route by", async (own) => {
    const redis = await own(startRedis())
    const names = []
    const front = createTlsServer({ cert: readFileSync(cert), key: readFileSync(key) }, (socket) => {
      names.push(socket.servername)
      const back = connect(redis.port, "127.0.0.1")
      for (const side of [socket, back]) side.on("error", () => {})
      socket.pipe(back).pipe(socket)
    })
    await once(front.listen(0, "127.0.0.1"), "listening")
    await own({ stop: () => void front.close() })
    const { port } = front.address()
    for (const layer of Object.values(urlsOn))
      await works(layer(`rediss://localhost:${port}?family=4&ssl_ca_certs=${cert}`, { secret }))
    await works(at(`rediss://127.0.0.1:${port}?servername=localhost&ssl_ca_certs=${cert}`))
    expect(names).toEqual(Array(5).fill("localhost"))
  })

  test("by checking the certificate unless it is told not to", async (own) => {
    const port = await freePort()
    await own(startRedis(...tlsOn(port, "--tls-auth-clients", "no")))
    const url = `rediss://127.0.0.1:${port}`
    for (const query of ["", "?ssl_cert_reqs=required", "?ssl_cert_reqs=optional", `?ssl_ca_certs=${cert}`]) {
      expect(await messageFrom(at(url + query))).toMatch(/certificate was not accepted/)
    }
    await works(at(`${url}?ssl_cert_reqs=CERT_NONE`))
    await works(at(`valkeys://127.0.0.1:${port}?ssl_ca_certs=${cert}&ssl_check_hostname=false`))
    await works(at(`redis://127.0.0.1:${port}?ssl=true&ssl_cert_reqs=none`))
    expect(await messageFrom(at(`redis://127.0.0.1:${port}`))).toMatch(/wants TLS.*rediss:/)
  })

  test("by showing a client certificate", async (own) => {
    const port = await freePort()
    await own(startRedis(...tlsOn(port)))
    const url = `rediss://localhost:${port}?family=4&ssl_ca_certs=${cert}`
    await works(at(`${url}&ssl_certfile=${cert}&ssl_keyfile=${key}`))
    expect(await messageFrom(at(url))).toMatch(/wants a client certificate|closed the connection/)
  })

  test("on the nodes of a cluster, which give addresses that the certificate does not name", async (own) => {
    const port = await freePort()
    const tls = tlsOn(port, "--tls-auth-clients", "no", "--tls-cluster", "yes", "--cluster-announce-ip", "127.0.0.1")
    const node = await own(startClusterNode(...tls))
    await redisCli(node.port, "CLUSTER", "ADDSLOTSRANGE", "0", "16383")
    await until(async () => (await redisCli(node.port, "CLUSTER", "INFO")).includes("state:ok"))
    await works(at(`rediss-cluster://localhost:${port}?family=4&ssl_ca_certs=${cert}`))
  })
})

describe("a URL is refused, with no part of its password", () => {
  const refusal = (parse) => {
    try {
      parse()
    } catch (error) {
      expect([error._tag, error.message]).toEqual(["SessionConfigError", expect.not.stringContaining("hunter")])
      return error.message
    }
  }

  it.each([
    ["redis://host?pool_size=3", /parameter pool_size.*not supported/],
    ["redis://host?sentinel_password=hunter2", /parameter sentinel_password/],
    ["redis://host/1?db=2", /two different values for the database/],
    ["redis://host?db=1&db=2", /two different values for db/],
    ["redis://:hunter1@host?password=hunter2", /two different values for the password/],
    ["rediss://host?ssl=false", /two different values for TLS/],
    ["redis://host/sessions", /database that is not a number/],
    ["redis://host?db=-1", /database that is not a number/],
    ["redis://host?db=", /database that is not a number/],
    ["redis://host?ssl_cert_reqs=required", /does not use TLS.*rediss:/],
    ["rediss://host?ssl_cert_reqs=hunter2", /ssl_cert_reqs.*required, optional, none/],
    ["rediss://host?ssl_ca_certs=no-such-file.pem", /ssl_ca_certs that cannot be read/],
    ["rediss://host?ssl_keyfile=key.pem", /needs ssl_certfile/],
    ["rediss://host?ssl_cert_reqs=none&ssl_ca_certs=LICENSE", /two different values for whether the certificate/],
    ["rediss://host?ssl_cert_reqs=none&ssl_check_hostname=true", /two different values for whether the certificate/],
    ["redis://host?family=5", /family.*0, 4, 6/],
    ["redis://app:1#hunter2@host", /Percent-encode/],
    ["redis://app:1?hunter@host", /Percent-encode/],
    ["redis://app:1?hunter=x@host", /Percent-encode/],
    ["redis://app:1?hunter=x&y@host", /Percent-encode/],
    ["redis://app:hunter/2@host", /Percent-encode/],
    ["redis://app:hunter%2@host", /Percent-encode/],
    ["redis://host:99999", /must look like/],
    ["http://host", /must look like/],
    ["redis://a:6379,b:6379", /one host.*redis-cluster:/],
    ["redis://:hunter2@a:6379/1,redis://:hunter2@b:6379/1", /list of URLs.*primary's alone/],
    ["unix://redis.sock", /whole path/],
    ["unix:///run/redis.sock?ssl=true", /TLS on a Unix socket/],
    ["redis-cluster://a:7000,b:7000/2", /only database 0/],
    ["redis-cluster://a:7000,,b:7000", /empty node/],
    ["redis-sentinel://a,b", /must end with the primary's name/],
    ["redis-sentinel://a,b/main/x", /database that is not a number/]
  ])("%s", (url, message) => expect(refusal(() => parseUrl(url))).toMatch(message))

  it("in the cluster option", () => {
    expect(refusal(() => parseCluster([]))).toMatch(/^cluster names no node/)
    expect(refusal(() => parseCluster(["redis://a:7000", "rediss://b:7000"]))).toMatch(/TLS.*not for the first/)
    expect(refusal(() => parseCluster(["unix:///run/redis.sock"]))).toMatch(/nodes' own URLs/)
  })

  it("by the Layers, before they connect", async () => {
    const url = "redis://127.0.0.1:1?pool_size=3"
    for (const layer of [at(url), Django.layerCache({ secret, redis: { url } })]) {
      expect(await refusalOf(layer)).toMatchObject({ _tag: "SessionConfigError", setting: "url" })
    }
  })

  it("but not for an IPv6 address, or for a host or port left to its default", () => {
    expect(parseUrl("redis://[::1]:7000").topology.server).toMatchObject({ host: "::1", port: 7000 })
    expect(parseUrl("redis://").topology.server).toMatchObject({ host: "localhost", port: 6379 })
    expect(parseUrl("redis-sentinel://a/main").topology.sentinels).toMatchObject([{ host: "a", port: 26379 }])
  })
})
