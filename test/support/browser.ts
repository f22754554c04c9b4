import { chromium } from "playwright-core"
import { which } from "./needs.js"

export const launch = (options) =>
  chromium.launch({
    ...options,
    executablePath: which("chromium"),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync"
    ]
  })
