import type { EndpointReport, Server } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { ShardStatus } from "../status.js"

const servers = new WeakMap<ShardStatus, Server>()

/** The connection details and consumer groups of a shard that is serving now. */
export const endpointOf = (status: ShardStatus): EndpointReport | undefined => servers.get(status)?.report()

export const showEndpoint = (status: ShardStatus, server: Server): Effect.Effect<unknown, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => servers.set(status, server)),
    () => Effect.sync(() => servers.delete(status)),
  )
