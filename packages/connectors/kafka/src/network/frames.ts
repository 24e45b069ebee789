import type { Socket } from "node:net"
import { Malformed } from "../protocol/bytes.js"

/** How long the rest of a frame may take to arrive, and a response to be taken. */
const STALL_MILLIS = 30_000

/** Exactly `length` bytes, or `undefined` if the connection ends first. */
export async function readBytes(socket: Socket, length: number): Promise<Buffer | undefined> {
  const bytes = Buffer.allocUnsafe(length)
  for (let filled = 0; filled < length; ) {
    if (socket.destroyed || socket.readableEnded) return undefined
    // All that has come is taken, since a socket that holds any is readable again at once, and the wait would spin.
    const part = socket.read(Math.min(length - filled, socket.readableLength)) as Buffer | null
    if (part === null) await activity(socket)
    else filled += part.copy(bytes, filled)
  }
  return bytes
}

const activity = (socket: Socket): Promise<void> =>
  new Promise((resolve) => {
    const wake = (): void => {
      socket.off("readable", wake).off("close", wake)
      resolve()
    }
    socket.on("readable", wake).on("close", wake)
  })

async function unlessStalled<A>(socket: Socket, action: Promise<A>): Promise<A> {
  const timer = setTimeout(() => socket.destroy(), STALL_MILLIS)
  return action.finally(() => clearTimeout(timer))
}

export async function readFrame(socket: Socket, maxBytes: number): Promise<Buffer | undefined> {
  const length = (await readBytes(socket, 4))?.readInt32BE()
  if (length === undefined) return undefined
  if (length <= 0 || length > maxBytes) throw new Malformed(`a frame cannot have ${length} bytes`)
  return unlessStalled(socket, readBytes(socket, length))
}

/** Waits until the operating system has it all. */
export function writeFrame(socket: Socket, pieces: ReadonlyArray<Buffer>): Promise<unknown> {
  const written = new Promise((resolve) => {
    socket.cork()
    for (const [index, piece] of pieces.entries())
      socket.write(piece, index === pieces.length - 1 ? resolve : undefined)
    socket.uncork()
  })
  return unlessStalled(socket, written)
}
