// Turns measurements into the tables and the chart of docs/performance.md.
import { median, quantile } from "./load.js"

const routes = ["ignore", "read", "write"]
const storeNames = { memory: "memory", redis: "Redis", postgres: "PostgreSQL", cookie: "cookie" }

const labels = {
  effect4: ["effect-session on Effect 4"],
  fastify: ["Fastify with @fastify/session", "Fastify with @fastify/secure-session"],
  effect3: ["effect-session on Effect 3"],
  express: ["Express with express-session", "Express with iron-session"]
}
const labelOf = (name, store) => labels[name]?.at(store === "cookie" ? -1 : 0) ?? name

const whole = (n) => (Math.round(n) + 0).toLocaleString("en-US")
const table = (head, rows) => [head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n")
const distinct = (cells, key) => [...new Set(cells.map((cell) => cell[key]))]

const cellIn = (cells, store, name, route) =>
  cells.find((cell) => cell.store === store && cell.name === name && cell.route === route)

/** The CPU and the round trips of every cell. */
export const comparison = (cells) =>
  table(
    ["Store", "Server", "Route", "CPU, µs", "Round trips"],
    cells.map(({ name, route, samples, store, trips = "" }) => [
      storeNames[store],
      labelOf(name, store),
      route,
      whole(median(samples)),
      trips
    ])
  )

/** Combines two cells' samples round by round, and gives the median with the middle half. */
const paired = (ours, theirs, combine, show) => {
  const values = ours.samples.map((value, round) => combine(value, theirs.samples[round]))
  const [middle, low, high] = [0.5, 0.25, 0.75].map((q) => show(quantile(values, q)))
  return `${middle} (${low} to ${high})`
}

/** The rows for those pairs of cells that were both measured. A pair is a label, a store, and two servers' routes. */
const rowsOf = (cells, pairs, row) =>
  pairs.flatMap(([label, store, ...two]) => {
    const [ours, theirs] = two.map(([name, route]) => cellIn(cells, store, name, route))
    return ours && theirs ? [[label, ...row(ours, theirs)]] : []
  })

/** Effect 4's whole requests, over the peers'. */
export const ratios = (cells) => {
  const overFastify = (store) =>
    routes.map((route) => [`${storeNames[store]}, ${route}`, store, ["effect4", route], ["fastify", route]])
  const pairs = [
    ...overFastify("redis"),
    ...overFastify("postgres"),
    ["PostgreSQL, logged-in read", "postgres", ["users", "user"], ["betterAuth", "user"]]
  ]
  const ratio = (a, b) => a / b
  return table(
    ["Request", "Peer", "Our CPU, µs", "Theirs", "Ratio", "Round trips, ours and theirs"],
    rowsOf(cells, pairs, (ours, theirs) => [
      theirs.name === "fastify" ? "@fastify/session" : "better-auth",
      whole(median(ours.samples)),
      whole(median(theirs.samples)),
      paired(ours, theirs, ratio, (n) => n.toFixed(2)),
      `${ours.trips} and ${theirs.trips}`
    ])
  )
}

/** What each feature adds to a request on Redis. */
export const extras = (cells) => {
  const onBoth = (label, name) =>
    ["read", "write"].map((route) => [`${label}, ${route}`, "redis", [name, route], ["effect4", route]])
  const pairs = [
    ...onBoth("`encrypt: true`", "encrypted"),
    ...onBoth("A session that has moved", "moved"),
    ["The throttle, right password", "redis", ["throttled", "countedAttempt"], ["throttled", "attempt"]]
  ]
  return table(
    ["Feature and request", "More CPU, µs", "More round trips"],
    rowsOf(cells, pairs, (on, off) => [paired(on, off, (a, b) => a - b, whole), on.trips - off.trips])
  )
}

export const cold = (results) =>
  table(
    ["Store", "Server", "First write, ms", "Framework", "Client", "Sessions", "Round trips", "Early CPU, µs"],
    results.map((r) => [
      storeNames[r.store],
      labelOf(r.name, r.store),
      ...[r.total, r.framework, r.client, r.library, r.trips, r.early].map(whole)
    ])
  )

export const races = (results) =>
  table(
    ["Store", "Library", "Answered 200", "Names kept", "Counter", "Logouts undone", "Write attempts each"],
    results.map((r) => [
      storeNames[r.store],
      labelOf(r.name, r.store),
      r.succeeded,
      r.names,
      r.count,
      r.undone,
      r.attempts ? r.attempts.toFixed(2) : ""
    ])
  )

export const loads = (results) =>
  table(
    ["Median load, µs", "10,000 sessions", "1,000,000 sessions"],
    results.map(({ large, small, store }) => [storeNames[store], whole(small), whole(large)])
  )

export const heap = (heaps) =>
  table(
    ["Requests after warm-up", ...heaps.map((_, i) => whole(i * 250_000))],
    [["Live heap, MB", ...heaps.map((heap) => heap.toFixed(1))]]
  )

export const sizes = (results) =>
  table(
    ["Session, bytes", ...results.map(({ bytes }) => whole(bytes))],
    routes.slice(1).map((route) => [`CPU to ${route}, µs`, ...results.map((result) => whole(result[route]))])
  )

/** Bars of whole-request CPU, one column a route, on one scale. */
export const chart = (cells) => {
  const stores = distinct(cells, "store")
  const rows = stores
    .flatMap((store) => Object.keys(labels).map((name) => ({ name, store })))
    .filter(({ name, store }) => cellIn(cells, store, name, "read"))
  const cost = ({ name, store }, route) => median(cellIn(cells, store, name, route).samples)
  const longest = Math.max(...rows.flatMap((row) => routes.map((route) => cost(row, route))))
  const left = 330
  const column = 190
  const text = (x, y, content, more = "") => `<text x="${x}" y="${y}" ${more}>${content}</text>`
  const bold = 'font-weight="bold"'
  const colours = { effect4: "#2f6b4f", effect3: "#7fb79b" }
  const marks = rows.flatMap((row, index) => {
    const y = 66 + index * 22 + stores.indexOf(row.store) * 14
    const bars = routes.map((route, i) => {
      const x = left + i * column
      const width = Math.max(1, Math.round((cost(row, route) / longest) * (column - 50)))
      const bar = `<rect x="${x}" y="${y}" width="${width}" height="16" fill="${colours[row.name] ?? "#a9b1ad"}"/>`
      return bar + text(x + width + 5, y + 12, whole(cost(row, route)))
    })
    const heading = rows[index - 1]?.store !== row.store ? text(12, y + 12, storeNames[row.store], bold) : ""
    return [heading, text(left - 10, y + 12, labelOf(row.name, row.store), 'text-anchor="end"'), ...bars]
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${left + 3 * column}" height="${60 + rows.length * 22 + stores.length * 14}" font-family="sans-serif" font-size="12" fill="#22302a">
<rect width="100%" height="100%" fill="white"/>
${text(12, 24, "Server CPU for a whole request, in µs (shorter is better)", `${bold} font-size="14"`)}
${routes.map((route, i) => text(left + i * column, 54, route, bold)).join("")}
${marks.join("\n")}
</svg>\n`
}

export const profiles = (results) => {
  const owners = [...new Set(results.flatMap(({ owners }) => Object.keys(owners)))].sort()
  // Shares, because each column is a run of its own, at whatever speed the machine had then.
  const share = (times, owner) => (100 * (times[owner] ?? 0)) / Object.values(times).reduce((a, b) => a + b)
  return table(
    ["Share of samples, %", ...results.map(({ name }) => name)],
    owners.map((owner) => [owner, ...results.map(({ owners }) => whole(share(owners, owner)))])
  )
}
