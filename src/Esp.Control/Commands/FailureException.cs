using System.ComponentModel;
using System.Net.Sockets;

namespace Esp.Control;

/// <summary>Something that the operator can mend. The message is one line, fit to show as it is.</summary>
internal class FailureException(string message) : Exception(message)
{
    /// <summary>Runs a step, and words a refusal by the system as "<paramref name="what"/>: reason".</summary>
    public static T Guard<T>(string what, Func<T> step)
    {
        try
        {
            return step();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or Win32Exception
            or InvalidDataException)
        {
            throw new FailureException($"{what}: {Reason(error)}");
        }
    }

    public static string Reason(Exception error) => error switch
    {
        FileNotFoundException or DirectoryNotFoundException => "no such file or directory",
        UnauthorizedAccessException or SocketException { SocketErrorCode: SocketError.AccessDenied } =>
            "permission denied",
        _ => error.Message,
    };
}
