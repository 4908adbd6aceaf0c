namespace Esp.Core;

/// <summary>A family, with the lengths of a local and a remote prefix.</summary>
internal struct Shape
{
    public const int Lengths = 129;

    public Vector128<byte> LocalMask, RemoteMask;
    public uint Id;
    public int Version;

    public static uint IdOf(int version, int localLength, int remoteLength) =>
        (uint)((((version == 4 ? 0 : Lengths) + localLength) * Lengths) + remoteLength);

    public static Shape Of(uint id) => new()
    {
        Id = id,
        Version = id < Lengths * Lengths ? 4 : 6,
        LocalMask = Prefix.Mask((int)(id / Lengths % Lengths)),
        RemoteMask = Prefix.Mask((int)(id % Lengths)),
    };
}

/// <summary>The shapes that rules have, as a list for workers. The control thread changes it.</summary>
internal sealed unsafe class Shapes
{
    private const int MaxShapes = 2 * Shape.Lengths * Shape.Lengths;

    private readonly int[] _rulesOfShape = new int[MaxShapes];
    private nint _published;
    private Shape* _spare;
    private bool _changed;

    public Shapes(NativeHeap heap)
    {
        _published = (nint)heap.Allocate<Shape>((33 * 33) + (Shape.Lengths * Shape.Lengths) + 1);
        _spare = heap.Allocate<Shape>((33 * 33) + (Shape.Lengths * Shape.Lengths) + 1);
    }

    /// <summary>Ends with a shape of version 0.</summary>
    public Shape* List => (Shape*)Volatile.Read(ref _published);

    public void Add(uint id) => _changed |= _rulesOfShape[id]++ == 0;

    public void Remove(uint id) => _changed |= --_rulesOfShape[id] == 0;

    /// <summary>Workers must pass between two calls, because the two lists take turns.</summary>
    public void Publish()
    {
        if (!_changed)
            return;
        _changed = false;
        Shape* next = _spare;
        for (uint id = 0; id < MaxShapes; id++)
        {
            if (_rulesOfShape[id] > 0)
                *next++ = Shape.Of(id);
        }
        *next = default;
        _spare = (Shape*)Interlocked.Exchange(ref _published, (nint)_spare);
    }
}
