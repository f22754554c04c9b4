// Takes Redis URLs apart. Every part is honoured, refused, or reported as having no effect.
//
// The parameters are those that hosting services and redis-py, which Django uses, put in a URL.
import { badSetting } from "../../../session/refusals.js"
import { oneOf } from "../../../settings/reading.js"
import { agreed, BadUrl, type Query, readQuery } from "../../../settings/urlParameters.js"

/** Where a server listens. */
export interface Endpoint {
  readonly host: string
  readonly port: number
}

/** How a server's certificate is checked, and ours if it wants one. */
export interface Tls {
  readonly verify: boolean
  readonly checkName: boolean
  readonly servername: string | undefined
  readonly ca: Buffer | undefined
  readonly cert: Buffer | undefined
  readonly key: Buffer | undefined
}

/** All that it takes to connect to one server. */
export interface Server extends Endpoint {
  /** A Unix socket, which takes the place of the host and the port. */
  readonly path: string | undefined
  readonly family: number | undefined
  readonly tls: Tls | undefined
  readonly username: string | undefined
  readonly password: string | undefined
  readonly database: number
  readonly clientName: string | undefined
}

type Servers = readonly [Server, ...Array<Server>]

/** What a URL names. A Sentinel's `primary` has every setting but its host and port, which the Sentinels give. */
export type Topology =
  | { readonly _tag: "Single"; readonly server: Server }
  | { readonly _tag: "Cluster"; readonly seeds: Servers }
  | { readonly _tag: "Sentinel"; readonly sentinels: Servers; readonly name: string; readonly primary: Server }

/** A URL, taken apart. */
export interface RedisUrl {
  readonly topology: Topology
  /** The parameters that tune another client, and have no effect here. */
  readonly unused: ReadonlyArray<string>
}

/** An endpoint as `host:port`. */
export const nameOf = ({ host, port }: Endpoint): string => `${host}:${port}`

const schemes = /^(?:(?:redis|valkey)(s)?(?:[-+](cluster|sentinel))?|((?:(?:redis|valkey)\+)?unix|redis\+socket))$/

/** Whether URLs with this scheme name Redis. */
export const isRedisScheme = (scheme: string): boolean => schemes.test(scheme)

const tlsParameters = [
  "ssl_cert_reqs",
  "ssl_check_hostname",
  "ssl_ca_certs",
  "ssl_certfile",
  "ssl_keyfile",
  "servername"
]
const tuningParameters = [
  "decode_responses",
  "health_check_interval",
  "max_connections",
  "protocol",
  "retry_on_timeout",
  "socket_connect_timeout",
  "socket_keepalive",
  "socket_timeout",
  "timeout"
]

const flags = { true: true, yes: true, "1": true, false: false, no: false, "0": false }
const certificateRules = { required: true, optional: true, none: false }
const families = { "0": 0, "4": 4, "6": 6 }

const malformed =
  "must look like redis://user:password@host:6379/0. Percent-encode any of : / ? # @ , % in the user and password."

const decoded = (text: string): string | undefined => {
  try {
    return decodeURIComponent(text) || undefined
  } catch {
    throw new BadUrl(malformed)
  }
}

/** Reads one of some words. Python spells them as True, None and CERT_NONE. An empty value is a slip, and is refused. */
const choice = <A>(query: Query, name: string, meanings: Record<string, A>): A | undefined => {
  const words = oneOf(`one of: ${Object.keys(meanings).join(", ")}`, meanings)
  if (query.peek(name) === "") throw new BadUrl(`has no value for ${name}. Give ${words.expected}.`)
  return query.parsed({ ...words, parse: (input) => words.parse(String(input).replace(/^cert_/i, "")) }, name)
}

const tlsOf = (secureScheme: boolean, query: Query): Tls | undefined => {
  if (!agreed("TLS", secureScheme || undefined, choice(query, "ssl", flags), choice(query, "tls", flags))) {
    const stray = tlsParameters.find((name) => query.peek(name) !== undefined)
    if (stray !== undefined) throw new BadUrl(`has ${stray}, but does not use TLS. Start it with rediss://.`)
    return undefined
  }
  if (query.text("ssl_keyfile") && !query.text("ssl_certfile")) throw new BadUrl("needs ssl_certfile with ssl_keyfile.")
  const ca = query.file("ssl_ca_certs")
  const cert = query.file("ssl_certfile")
  const checkName = choice(query, "ssl_check_hostname", flags)
  // Naming an authority, or asking for the name to be checked, also asks for the certificate to be checked.
  const implied = ca !== undefined || checkName ? true : undefined
  const verify = agreed("whether the certificate is checked", choice(query, "ssl_cert_reqs", certificateRules), implied)
  return {
    verify: verify ?? true,
    checkName: checkName ?? true,
    servername: query.text("servername"),
    ca,
    cert,
    // As in Python, one file may hold both the certificate and its key.
    key: query.file("ssl_keyfile") ?? cert
  }
}

const databaseOf = (inPath: string, query: Query): number => {
  const numbers = [inPath || undefined, query.text("db") ?? query.peek("db")].map((text) => {
    if (text === undefined) return undefined
    if (!/^\d{1,9}$/.test(text)) throw new BadUrl("has a database that is not a number. End it with /0, or ?db=0.")
    return Number(text)
  })
  return agreed("the database", ...numbers) ?? 0
}

/** Splits a list of nodes at its commas, but not at those inside a password. */
const splitNodes = (list: string): ReadonlyArray<string> => {
  const nodes: Array<string> = []
  let start = 0
  for (const { index } of list.matchAll(/,/g)) {
    const node = list.slice(start, index)
    const rest = list.slice(index + 1)
    const isWhole = /@.*:\d+(\/\d*)?$/.test(node) || (node.includes("@") && /^[^@,:]*:[^@]*@/.test(rest))
    if (rest.includes("@") && !isWhole) continue
    nodes.push(node.trim())
    start = index + 1
  }
  return [...nodes, list.slice(start).trim()]
}

/** One `user:password@host:port/path` of a URL. */
interface Node {
  readonly host: string
  readonly port: number | undefined
  readonly username: string | undefined
  readonly password: string | undefined
  readonly path: string
}

const nodeOf = (text: string): Node => {
  if (!URL.canParse(`redis://${text}`)) throw new BadUrl(malformed)
  const url = new URL(`redis://${text}`)
  return {
    host: url.hostname.replace(/^\[(.*)\]$/, "$1") || "localhost",
    port: url.port === "" ? undefined : Number(url.port),
    username: decoded(url.username),
    password: decoded(url.password),
    path: url.pathname.replace(/^\/|\/$/g, "")
  }
}

const serverOf = (node: Node, secureScheme: boolean, query: Query): Server => ({
  host: node.host,
  port: node.port ?? 6379,
  path: undefined,
  family: choice(query, "family", families),
  tls: tlsOf(secureScheme, query),
  username: agreed("the user", node.username, query.text("username")),
  password: agreed("the password", node.password, query.text("password")),
  database: databaseOf(node.path, query),
  clientName: query.text("client_name")
})

const socketAt = (location: string, query: Query): Topology => {
  const [, credentials = "", path] = /^([^/]*@)?(\/.+)$/.exec(location) ?? []
  if (path === undefined) throw new BadUrl("must give the socket's whole path, as in unix:///run/redis.sock?db=0.")
  const server = serverOf(nodeOf(`${credentials}localhost`), false, query)
  if (server.tls !== undefined) throw new BadUrl("asks for TLS on a Unix socket. Remove that, or use rediss://.")
  return { _tag: "Single", server: { ...server, path: decoded(path) } }
}

/** A node with no password or TLS of its own has the first node's. */
const clusterOf = (servers: ReadonlyArray<Server>): Topology => {
  const [first, ...others] = servers
  if (first === undefined) throw new BadUrl("names no node. Give at least one, such as redis://localhost:7000.")
  if (servers.some(({ database }) => database !== 0)) {
    throw new BadUrl("names a database, but a cluster has only database 0. Remove the number.")
  }
  // The nodes that the cluster names later get the first one's settings, and would be reached in clear text.
  if (first.tls === undefined && others.some(({ tls }) => tls !== undefined)) {
    throw new BadUrl("asks for TLS for some nodes, but not for the first. Start that one with rediss:// too.")
  }
  const completed = others.map((server) => {
    const { password, username } = server.password === undefined && server.username === undefined ? first : server
    return { ...server, username, password, tls: server.tls ?? first.tls }
  })
  return { _tag: "Cluster", seeds: [first, ...completed] }
}

const sentinelAt = (nodes: ReadonlyArray<Node>, secureScheme: boolean, query: Query): Topology => {
  const [first, ...others] = nodes
  const [, name, database = ""] = /^([^/]+)(?:\/([^/]*))?$/.exec(nodes.at(-1)?.path ?? "") ?? []
  if (first === undefined || name === undefined || nodes.slice(0, -1).some(({ path }) => path !== "")) {
    throw new BadUrl("must end with the primary's name, as in redis-sentinel://a:26379,b:26379/mymaster/0.")
  }
  const username = agreed("the user", ...nodes.map((node) => node.username))
  const password = agreed("the password", ...nodes.map((node) => node.password))
  const primary = serverOf({ ...first, username, password, path: database }, secureScheme, query)
  const sentinelOf = ({ host, port = 26379 }: Node): Server => ({
    ...primary,
    host,
    port,
    username: query.text("sentinel_username"),
    password: query.text("sentinel_password"),
    database: 0
  })
  const sentinels: Servers = [sentinelOf(first), ...others.map(sentinelOf)]
  return { _tag: "Sentinel", sentinels, name: decoded(name) ?? name, primary }
}

const topologyOf = (location: string, secureScheme: boolean, kind: string | undefined, query: Query): Topology => {
  if (kind === undefined && /,[^@]*$/.test(location)) {
    throw new BadUrl("must name one host and port. For several, start it with redis-cluster:// or redis-sentinel://.")
  }
  if (kind === undefined) return { _tag: "Single", server: serverOf(nodeOf(location), secureScheme, query) }
  const texts = splitNodes(location)
  if (texts.includes("")) throw new BadUrl("has an empty node in its list. List them as a:7000,b:7000.")
  const nodes = texts.map(nodeOf)
  if (kind === "sentinel") return sentinelAt(nodes, secureScheme, query)
  return clusterOf(nodes.map((node) => serverOf(node, secureScheme, query)))
}

const takeApart = (url: string): RedisUrl => {
  const [, scheme = "", location = "", search = ""] = /^([^:]+):(?:\/\/)?([^?]*)(?:\?(.*))?$/.exec(url.trim()) ?? []
  const [matched, secure, kind, unix] = schemes.exec(scheme.toLowerCase()) ?? []
  if (matched === undefined || url.includes("#")) throw new BadUrl(malformed)
  if (/[,;]\s*(redis|valkey)s?:\/\//i.test(location)) {
    throw new BadUrl("is a list of URLs. Give the primary's alone, or a cluster as redis-cluster://a:7000,b:7000.")
  }
  const query = readQuery(search)
  const topology = unix ? socketAt(location, query) : topologyOf(location, secure !== undefined, kind, query)
  // Our connections speak RESP2, so a URL that asks for it is honoured.
  if (query.peek("protocol") === "2") query.text("protocol")
  const unused = query.finish(tuningParameters, (name, known) =>
    name === undefined
      ? malformed
      : `has the parameter ${name}, which is not supported. Remove it, or use: ${known.join(", ")}.`
  )
  return { topology, unused }
}

const refusing = (setting: string, parse: () => RedisUrl): RedisUrl => {
  try {
    return parse()
  } catch (error) {
    throw badSetting(setting, error instanceof BadUrl ? error.message : malformed)
  }
}

/** Takes the `url` option apart, or throws a `SessionConfigError`. */
export const parseUrl = (url: string): RedisUrl => refusing("url", () => takeApart(url))

/** Takes the `cluster` option apart, or throws a `SessionConfigError`. */
export const parseCluster = (urls: ReadonlyArray<string>): RedisUrl =>
  refusing("cluster", () => {
    const parsed = urls.map(takeApart)
    const servers = parsed.flatMap(({ topology }) => {
      if (topology._tag === "Cluster") return topology.seeds
      if (topology._tag === "Single" && topology.server.path === undefined) return [topology.server]
      throw new BadUrl("takes the nodes' own URLs, such as redis://localhost:7000. Give any other kind as url.")
    })
    return { topology: clusterOf(servers), unused: [...new Set(parsed.flatMap(({ unused }) => unused))] }
  })
